"""The paper recomputed, figure by figure and claim by claim. Run with `make paper`."""
