# Written for HomotopyContinuation.jl 2.20 (commit a306888d).
import HomotopyContinuation as HC

versions() = "Julia $(VERSION), HomotopyContinuation $(pkgversion(HC))"

# The equations, then a slice whose parameters are, form by form, a normal and an offset.
function sliced_system(powers::Matrix{Int}, weights::Matrix{ComplexF64}, parameter_count::Int)
    n = size(powers, 1)
    x = [HC.Variable(:x, i) for i in 1:n]
    p = [HC.Variable(:p, i) for i in 1:parameter_count]
    equations = HC.Expression[]
    for column in eachcol(weights)
        used = findall(!iszero, column)
        push!(equations, HC.poly_from_exponents_coefficients(powers[:, used], column[used], x))
    end
    # The symbolic offset keeps the system inhomogeneous, so that a cone is not tracked projectively.
    for form in eachcol(reshape(p, n + 1, :))
        push!(equations, sum(form[i] * x[i] for i in 1:n) - form[n+1])
    end
    return HC.System(equations; variables = x, parameters = p)
end

columns(array) = [Vector{ComplexF64}(column) for column in eachcol(Matrix{ComplexF64}(array))]

# exponents: variables by terms. coefficients: terms by equations. points, targets: one to a column.
function answer(exponents, coefficients, points, start, targets, attempt)
    system = sliced_system(Matrix{Int}(exponents), Matrix{ComplexF64}(coefficients), length(start))
    options = HC.TrackerOptions(; parameters = attempt == 0 ? :default : :conservative)
    slices = HC.solve(
        system,
        columns(points);
        start_parameters = Vector{ComplexF64}(start),
        target_parameters = columns(targets),
        transform_result = (result, target) -> HC.path_results(result),
        tracker_options = options,
        seed = UInt32(attempt),
        compile = false,
        threading = false,
        show_progress = false,
    )
    ends = zeros(ComplexF64, size(targets, 2), size(points, 2), size(points, 1))
    reached = zeros(Bool, size(targets, 2), size(points, 2))
    for (i, paths) in enumerate(slices), (j, path) in enumerate(paths)
        if HC.is_success(path)
            ends[i, j, :] = HC.solution(path)
            reached[i, j] = true
        end
    end
    return (ends, reached)
end
