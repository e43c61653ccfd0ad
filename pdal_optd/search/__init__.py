"""Search for good candidates, by measuring them one at a time. Nothing here knows of clouds."""
