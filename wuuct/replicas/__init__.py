"""The workers' copies of the environment, and keeping them the same as the live one."""
