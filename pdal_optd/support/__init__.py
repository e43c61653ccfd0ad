"""What every part needs and none owns: safe writes, locks, typed values and the console."""
