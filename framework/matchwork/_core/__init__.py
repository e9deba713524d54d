"""The values that flow between components, each beside the protocol of the component that makes it.

Nothing needs to inherit from a protocol. matchwork.capabilities has the optional attributes.
"""
