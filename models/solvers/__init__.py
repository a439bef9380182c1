"""What the users of HiGHS and Ipopt share, and the record of failed solves."""
