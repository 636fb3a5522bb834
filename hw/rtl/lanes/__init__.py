"""The neuron lanes, which are the paper's `update_neuron`: they take the ESU's beats, fetch
the weights and states, and write the new states back.
"""
