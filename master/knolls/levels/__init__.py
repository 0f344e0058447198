"""What `knolls levels` leaves behind: LOPT's .lev and .lin files, the report, JSON and the plot."""
