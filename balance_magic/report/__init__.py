"""`balance_check`, its report, and the report as text and HTML."""
