"""The mask of where a frame may be inexact. Nothing here is loaded unless it is asked for."""
