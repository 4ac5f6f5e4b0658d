"""Writes the synthetic trial.xls in this folder. Run it here, with xlwt installed."""

import datetime

import xlwt

book = xlwt.Workbook()
sheet = book.add_sheet("Data")
sheet.write(0, 0, "Synthetic trial")
for column, name in enumerate(["pair", "score", "died", "seen"]):
    sheet.write(2, column, name)
sheet.write_merge(3, 4, 0, 0, 7)
for row, (score, died) in enumerate([(1.234, True), ("NA", False)], start=3):
    sheet.write(row, 1, score)
    sheet.write(row, 2, died)
    sheet.write(row, 3, datetime.date(2020, 3, 14), xlwt.easyxf(num_format_str="yyyy-mm-dd"))
book.save("trial.xls")
