"""Write data.csv again. Needs CoolProp: pip install CoolProp."""

from pathlib import Path

from CoolProp.CoolProp import PropsSI

# Huber and Herzberg's constants of 40Ar2, in cm-1.
SPACING, BE, ALPHA, GAMMA = 25.74, 0.05975, 0.00375, -0.000313
TEMPERATURES = [*range(100, 200, 10), *range(200, 400, 20), *range(400, 701, 50)]

lines = ["name,property,v,T,value,sigma", f"dG(1/2),spacing,0,,{SPACING},0.03"]
for v, sigma in enumerate([0.00006, 0.0001]):
    constant = BE - ALPHA * (v + 0.5) + GAMMA * (v + 0.5) ** 2
    lines.append(f"B{v},rotational,{v},,{constant:.5f},{sigma:.5f}")
for temperature in TEMPERATURES:
    virial = 1e6 * PropsSI("Bvirial", "T", temperature, "Dmolar", 1e-6, "Argon")
    sigma = 0.2 + 0.005 * abs(virial)
    lines.append(f"B({temperature} K),virial,,{temperature},{virial:.2f},{sigma:.2f}")
Path(__file__).with_name("data.csv").write_text("\n".join(lines) + "\n")
