"""What an analysis tells its reader: the answer, its page, and the plots."""
