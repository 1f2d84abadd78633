"""Binary formats that hold text: archives, Parquet and Excel workbooks."""
