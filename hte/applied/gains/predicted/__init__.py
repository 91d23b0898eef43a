"""The effect in each group of *predicted* y0 (:doc:`/book/targeting`).

The groups are functions of x, so their effects are identified, and need no coupling. The method is
Abadie, Chingos and West's (2018), with one-way cross-fitting in each of their repeated splits.

============== ==========================================================================
``comparison`` the two sides whose weighted means give an effect, in each design
``ranks``      each row's predicted y0 and its rank; and from those, its group
``effects``    each group's effect and its influence function
============== ==========================================================================
"""

__all__: list[str] = []
