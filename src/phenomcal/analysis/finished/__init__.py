"""A finished run of the stock model: its likelihood proved, and its samples carried to the aware one."""
