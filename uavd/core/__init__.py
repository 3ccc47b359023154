"""Every decision of the daemon, behind one object. No I/O."""
