"""The byte streams that frames are written as."""
