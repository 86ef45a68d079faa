def is_time_name(n): return False
