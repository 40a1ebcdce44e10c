"""One reading of a time axis, for the files, the preparation and the verbs alike.

From a dataset to its steps:

- `dimension` finds which dimension is time, and the variable that dates it;
- `decoding` gives a dataset real dates, by the `conventions` in which files store them;
- `stamps` turns a time coordinate of any type into numbers that rise with time;
- `spacing` finds the regular step behind those numbers, with `composites` for dekads and the like;
- `axis` puts these together as a `TimeReading`, which a call makes once and hands down;
- `matching` finds the periods that several axes share.

They rest on `parsing` (text), `ages` (axes that count backwards), `dates` (building dates from
years, months and days) and `calendars` (arithmetic on dates as integers).
"""
