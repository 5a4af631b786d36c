"""The session, its jars, the pandas UDFs, and the DataFrame and SQL functions."""
