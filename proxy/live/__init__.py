"""The live proxy: drives the transport from asyncio, and the repair loop from a pool of threads."""
