"""Several models as one: p(w|h) = Σ λ_i p_i(w|h), over the union of their vocabularies."""

from streamlm.mixture.mixture import Mixture

__all__ = ["Mixture"]
