"""Read a series from a file as its publisher or a spreadsheet saved it.

    bytes -> rows (text, workbook) -> tables (layout, table) -> one column of numbers (columns, numbers, units)
          -> its stamps (time_columns, labels, stamps) -> instants (clocks) -> gapless intervals (intervals)

`reading` runs these in order. Nothing is guessed in silence: what the file settles is used and noted, and what it does
not raises InputError naming the row and the setting. Messages spell a setting as `key = value`; `reading` adds the
file's name.
"""
