"""How logs are written: archives, file formats, headers, names, dates and rows of totals.

Formats:
    - Delimited text may use commas, semicolons, tabs, bars or spaces, have a byte-order mark or be
      UTF-16, and have up to 49 lines above the header.
    - JSON and JSON Lines may hold records or columns. Nested keys are named like `lot.size`. All
      lists that hold the wanted columns are joined: pages, records keyed by id, or the bids inside
      each auction, whose fields then repeat. Their keys go by `bid` or `bids.bid`, and the summary
      names any list that was left out.
    - In Parquet and DataFrames, columns keep their types, be they NumPy's, pandas' or Arrow's. So
      "02" is a category, a float32 8.1 is 8.1, typed categories are never joined, and no row is a
      header or a total. Their text is read as a file's.
    - In JSON, Parquet and DataFrames, the line number in a message counts records from 1.
    - Of an xlsx workbook, the first sheet that has the columns is read, or `--sheet`.
    - Any of these may be inside gzip, bz2, xz or zip. A zip must hold one log.

Names and numbers:
    Column names match whatever their case, spaces, hyphens or underscores. Numbers may have
    decimal commas, thousands separators, and currency or percent signs: 45% is 0.45. `1232,-` is a
    whole amount, and `1232-` is negative. `k`, `bn` and `million` multiply, and so does `m` in a
    column of money. One unit throughout, as in `1,064 kg`, is dropped. Times are read by the log's
    own clock, without their zones.

Ambiguous input:
    - If nothing in the file decides whether `1.234` has a decimal point, it is an error: pass
      `--decimal`. In a comma-separated file with no comma in any number it is a decimal point,
      unless the sizes suggest thousands, as with `831` beside `4.453`.
    - `01/02/2024` is read in the order that gives the shorter span, and the summary says so. A date
      outside 1800 to 2099 counts as missing. A spreadsheet's serial number for a date, such as
      45352, is an amount, and the summary says so.
    - `14.2.10` is a version, and not a date, if it is never padded and is either named as one or
      widely scattered. `--categorical` settles it.
    - A file that is not Unicode is read as cp1252, and the summary says so: pass `--encoding`.
    - If the wrong separator is found, the error lists the columns found: pass `--separator`.

Untidy rows:
    - Rows of totals, labelled or not, and repeats of the header are dropped and counted. A row
      that has all that a bid has is a bid, even if it says `Average`, unless its amount is the sum
      or the mean of the rows beside it.
    - A reordered or renamed second header, a row with too many fields, and a stray quote are errors
      that name the line.
    - Several currencies are an error if their signs are in the bids, and a warning if another
      column or a workbook's number formats name them. `$` and `USD` are one.
    - One buyer spelt two ways, as `Elm` and `ELM Inc.` or `1024` and `1024.0`, is joined and named.
      Spellings that meet in three auctions or more are different buyers.
    - An auction's name or features may stand on its first row alone, or in merged cells. With
      `--auction` they are filled down, and the summary says so. It is an error if the log opens
      with a blank name, or if nothing shows that the rows belong together.
    - A row is dropped and counted if its buyer or auction is blank, `NULL` or the like, or if its
      bid is negative or no number.
    - So is a row that lacks a feature's number or date. But if 5% of the rows lack it, they are
      kept and a column marks them. In a category, "Na" and "None" are levels.
    - With `--floor`, a bid is under the floor if it is 0, blank, a dash, `NULL`, `N/A`, `none`,
      `no bid`, `pass`, `no sale`, `unsold`, `below floor` or the like. Other text, such as
      `#REF!`, `#N/A` or `?`, is no number.
"""
