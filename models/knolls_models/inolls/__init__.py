"""I-NoLLS (Law and Hutson, Comput. Phys. Commun. 102, 252): its data files, and CALCYJ routines as models."""

__all__: list[str] = []
