"""The safeguard `preserve_objects`: find poles, signs and wires."""
