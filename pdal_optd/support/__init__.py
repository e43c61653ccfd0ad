"""Small tools that know nothing of reductions: safe writes, locks, typed values, the console."""
