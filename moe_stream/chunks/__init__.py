"""From what a caller passes to checked rows of floats."""

from moe_stream.chunks.chunk import LARGEST, Chunk, read_chunk

__all__ = ["LARGEST", "Chunk", "read_chunk"]
