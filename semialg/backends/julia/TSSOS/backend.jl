# Written for TSSOS 1.5.3 (commit 787946f1), Clarabel 0.11.1, DynamicPolynomials 0.6.6 and JuMP 1.31.2.
import Clarabel
import DynamicPolynomials
import JuMP
import TSSOS

versions() = "Julia $(VERSION), TSSOS $(pkgversion(TSSOS)), Clarabel $(pkgversion(Clarabel))"

function polynomials(powers::Matrix{Int}, weights::Matrix{Float64}, x)
    terms = [prod(x .^ column) for column in eachcol(powers)]
    return TSSOS.Poly{Float64}[
        sum(column[j] * terms[j] for j in findall(!iszero, column)) for column in eachcol(weights)
    ]
end

# One column per monomial: the indices of its variables, with repeats, then zeros.
function padded(basis, order)
    indices = zeros(Int, order, length(basis))
    for (j, monomial) in enumerate(basis)
        indices[1:length(monomial), j] = monomial
    end
    return indices
end

# exponents: variables by terms. coefficients: terms by (objective, inequalities, equalities).
function answer(exponents, coefficients, equalities, order, tolerance)
    n = size(exponents, 1)
    DynamicPolynomials.@polyvar x[1:n]
    pop = polynomials(Matrix{Int}(exponents), Matrix{Float64}(coefficients), x)
    # Without a model of ours, TSSOS would call Mosek.
    model = JuMP.Model(Clarabel.Optimizer)
    for name in ("tol_feas", "tol_gap_abs", "tol_gap_rel")
        JuMP.set_attribute(model, name, tolerance)
    end
    bound, _, data = TSSOS.tssos(
        pop,
        x,
        order;
        numeq = equalities,
        TS = false,
        GroebnerBasis = false,
        solution = false,
        QUIET = true,
        model = model,
    )
    # TSSOS names `con` the identity between the objective and its sums of squares.
    residual = maximum(abs, JuMP.value.(JuMP.constraint_object(model[:con]).func))
    matrix = Matrix{Float64}(data.moment[1])
    return (string(data.SDP_status), bound, residual, padded(data.basis[1], order), matrix)
end
