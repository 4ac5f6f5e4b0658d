"""`python -m paircal`."""

from paircal.pipelines.cli.main import main

if __name__ == "__main__":
    main()
