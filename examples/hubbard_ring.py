"""A half-filled Hubbard ring from its integrals in the site basis, beside FCI."""

import numpy as np

import v2rdm

SITES = 6
sites = np.arange(SITES)
hopping = -np.roll(np.eye(SITES), 1, axis=0) - np.roll(np.eye(SITES), -1, axis=0)

print(f"{'U/t':>4}{'PQG':>12}{'PQGT1T2′':>12}{'FCI':>12}{'double occupancy':>18}")
for repulsion in (1, 4, 8):
    eri = np.zeros((SITES,) * 4)
    eri[sites, sites, sites, sites] = repulsion
    pairs = v2rdm.from_integrals(hopping, eri, SITES, conditions="PQG", verbose=0)
    triples = v2rdm.from_integrals(hopping, eri, SITES, conditions="PQGT1T2'", verbose=0)
    exact = v2rdm.compare_fci(triples).e_fci
    double_occupancy = triples.rdm2s[1][0, 0, 0, 0]  # the RDMs come back in the site basis
    print(f"{repulsion:4}{pairs.e_tot:12.6f}{triples.e_tot:12.6f}{exact:12.6f}{double_occupancy:18.4f}")
