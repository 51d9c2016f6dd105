"""The fixed text of the floating-point programs. The tables go between `start` and the bodies."""

from dataclasses import dataclass

# Where `end` takes the tests of the bodies that the set needs.
TESTS = "<tests>"


@dataclass(frozen=True)
class Template:
    usage: str
    start: str
    threshold: str
    walls: str
    union: str
    threshold_test: str
    wall_test: str
    conjunction: str
    end: str


NUMPY = Template(
    usage="contains(points) tests an array of points, one per row, with a tolerance.",
    start="import numpy as np\n\n",
    threshold='''

def orthonormal(points):
    """The polynomials whose squares add up to kappa, along the last axis."""
    u = (_as_points(points) - CENTER) / SCALE
    values = np.ones((*u.shape[:-1], 1))
    for k, (left, right, weights) in enumerate(STEPS):
        products = values[..., left] * values[..., right] if k else u
        values = np.concatenate([values, np.concatenate([values, products], axis=-1) @ weights.T], axis=-1)
    return values


def kappa(points):
    return (orthonormal(points) ** 2).sum(axis=-1)


def _under_tau(x):
    return kappa(x) <= TAU * (1 + TAU_MARGIN)
''',
    walls="""

def _within(x):
    u = (x - WALL_CENTER) / WALL_SCALE
    return (_polynomials(u, WALL_POWERS, WALL_COEFFICIENTS) >= -SLACK).all(axis=-1)
""",
    union="""

def _within(x):
    u = (x - WALL_CENTER) / WALL_SCALE
    broken = _polynomials(u, WALL_POWERS, WALL_COEFFICIENTS) < -SLACK
    return ((broken @ NEEDS.T == 0) @ OFFERS.T > 0).all(axis=-1)
""",
    threshold_test="_under_tau(x)",
    wall_test="_within(x)",
    conjunction=" & ",
    end="""

def contains(points):
    x = _as_points(points)
    with np.errstate(all="ignore"):
        u = (x - EQUATION_CENTER) / EQUATION_SCALE
        reach = np.maximum(1, np.abs(u).max(axis=-1, keepdims=True))
        residuals = np.abs(_polynomials(u, EQUATION_POWERS, EQUATION_COEFFICIENTS)) / reach**DEGREES
        return np.isfinite(x).all(axis=-1) & (residuals <= TOLERANCE).all(axis=-1) & <tests>


def _as_points(points):
    x, n = np.asarray(points, dtype=float), len(EQUATION_CENTER)
    x = x[..., None] if n == 1 and x.ndim < 2 else x
    if x.shape[-1:] != (n,):
        raise ValueError(f"points must have {n} columns; got the shape {x.shape}")
    return x


def _polynomials(u, powers, coefficients):
    values = np.zeros((*u.shape[:-1], len(coefficients)))
    for power, column in zip(powers, coefficients.T):
        values += np.prod(u**power, axis=-1, keepdims=True) * column
    return values
""",
)

JULIA = Template(
    usage="RecoveredSet.contains(x) tests one point, a vector, with a tolerance.",
    start="module RecoveredSet\n\n",
    threshold="""
"The polynomials whose squares add up to kappa."
function orthonormal(x)
    values = [1.0]
    for (k, (left, right, weights)) in enumerate(STEPS)
        products = k == 1 ? (x .- CENTER) ./ SCALE : values[left] .* values[right]
        values = vcat(values, weights * vcat(values, products))
    end
    return values
end

kappa(x) = sum(abs2, orthonormal(x))

under_tau(x) = kappa(x) <= TAU * (1 + TAU_MARGIN)
""",
    walls="""
within(x) = all(polynomials((x .- WALL_CENTER) ./ WALL_SCALE, WALL_POWERS, WALL_COEFFICIENTS) .>= -SLACK)
""",
    union="""
function within(x)
    broken = polynomials((x .- WALL_CENTER) ./ WALL_SCALE, WALL_POWERS, WALL_COEFFICIENTS) .< -SLACK
    return all((OFFERS * ((NEEDS * broken) .== 0)) .> 0)
end
""",
    threshold_test="under_tau(x)",
    wall_test="within(x)",
    conjunction=" && ",
    end="""
function polynomials(u, powers, coefficients)
    return coefficients * Float64[prod(u .^ powers[j, :]) for j in axes(powers, 1)]
end

function contains(x)
    length(x) == length(EQUATION_CENTER) || throw(DimensionMismatch("one entry for each variable"))
    u = (x .- EQUATION_CENTER) ./ EQUATION_SCALE
    reach = max(1.0, maximum(abs, u))
    residuals = abs.(polynomials(u, EQUATION_POWERS, EQUATION_COEFFICIENTS)) ./ reach .^ DEGREES
    return all(isfinite, x) && all(residuals .<= TOLERANCE) && <tests>
end

end
""",
)

MATLAB = Template(
    usage="Save this as recovered_set.m. [inside, values] = recovered_set(points) tests points, one per "
    "row, with a tolerance. values are those of kappa or, for a refined set, of the scaled inequalities.",
    start="function [inside, values] = recovered_set(points)\n",
    threshold="""
orthonormal = ones(size(points, 1), 1);
for k = 1:size(STEPS, 1)
    if k == 1
        products = (points - CENTER) ./ SCALE;
    else
        products = orthonormal(:, STEPS{k, 1}) .* orthonormal(:, STEPS{k, 2});
    end
    orthonormal = [orthonormal, [orthonormal, products] * transpose(STEPS{k, 3})];
end
values = sum(orthonormal .^ 2, 2);
under_tau = values <= TAU * (1 + TAU_MARGIN);
""",
    walls="""
values = polynomials((points - WALL_CENTER) ./ WALL_SCALE, WALL_POWERS, WALL_COEFFICIENTS);
within = all(values >= -SLACK, 2);
""",
    union="""
values = polynomials((points - WALL_CENTER) ./ WALL_SCALE, WALL_POWERS, WALL_COEFFICIENTS);
met = double(values < -SLACK) * transpose(NEEDS) == 0;
within = all(double(met) * transpose(OFFERS) > 0, 2);
""",
    threshold_test="under_tau",
    wall_test="within",
    conjunction=" & ",
    end="""
assert(size(points, 2) == numel(EQUATION_CENTER), 'points need one column for each variable');
u = (points - EQUATION_CENTER) ./ EQUATION_SCALE;
reach = max(1, max(abs(u), [], 2));
residuals = abs(polynomials(u, EQUATION_POWERS, EQUATION_COEFFICIENTS)) ./ reach .^ DEGREES;
inside = all(isfinite(points), 2) & all(residuals <= TOLERANCE, 2) & <tests>;
end

function values = polynomials(u, powers, coefficients)
values = zeros(size(u, 1), size(coefficients, 1));
for j = 1:size(powers, 1)
    values = values + prod(u .^ powers(j, :), 2) * transpose(coefficients(:, j));
end
end
""",
)
