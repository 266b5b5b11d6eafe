"""Drift: the error that pictures inherit from a repair, and spread. `auto` tracks it and works against it.

`forward` corrects each picture inside the prediction loop, from the past. `backward` corrects frames for display, from
the future. Both line up three alternatives with the picture, and `fusion` decides how far to move towards each.
"""
