"""What a gap held: an IDR picture, or references."""
