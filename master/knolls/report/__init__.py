"""What a fit of a job leaves behind: the report, JSON, CSV tables and plots."""
