"""A plan in the formats of other programs: chargers, spreadsheets and timetables."""
