"""A seeded comparison of a volume with an ordinary directory.

choices     draws paths, offsets and data from the seed
operations  what is done to both sides alike; add one with @operation
events      what happens to the volume alone and must not show; add one with @event
runner      Model, which applies them, remembers moments and compares
"""
