"""The linear and mixed-integer programs that HiGHS solves."""
