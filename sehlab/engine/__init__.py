"""The loop that plays a protocol on a device, and the ways into it: a new run and a resumed one."""
