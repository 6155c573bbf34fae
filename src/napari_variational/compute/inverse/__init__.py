"""The parts of an energy (blur, data terms, regularisers), and the solvers that combine them."""
