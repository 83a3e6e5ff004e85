"""What users declare: laws, devices, buffers, lines and the other kinds of system."""
