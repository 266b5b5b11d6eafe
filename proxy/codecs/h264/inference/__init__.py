"""What a gap held, and the pictures that are invented for it. `sequencer` is the way in."""
