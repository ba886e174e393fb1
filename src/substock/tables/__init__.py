"""Users' files, coming in. Reading has five stages.

container: a file, folder, pattern or archive becomes bytes (`container`).
grid: bytes become cells of text (`grid`, `text`, `workbook`), under a header (`header`, `sheet`).
layout: which cells are dates, products, groups and quantities (`shape`, `parts`, `lines`).
periods: dates become days, weeks or months (`periods`).
demand: one table a group, with notes on what looks wrong (`demand`, `notes`).

`numbers`, `substock.names` and `substock.dates` read single cells, for every stage.
"""
