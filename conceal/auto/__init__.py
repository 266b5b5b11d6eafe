"""The default method: many guesses at the motion, weighed by a small fitted network and blended."""
