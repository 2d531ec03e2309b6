"""Background work that any replica may do: timers, leases and the threads that take them."""
