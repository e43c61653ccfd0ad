"""Mesh some subsets of a cloud with Open3D, and print how far the targets lie from each mesh.

`next_program.py` runs this in an environment of its own, since Open3D is large and the project does
not need it. The argument is an .npz file with `xyz`, `targets`, `spacing`, perhaps `outward` (a
direction per point), and a mask named `kept.<method>` for each subset.
"""

import json
import sys

import numpy as np
import open3d as o3d

NORMAL_NEIGHBOURS = 12


def with_normals(xyz: np.ndarray) -> o3d.geometry.PointCloud:
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(xyz))
    cloud.estimate_normals(o3d.geometry.KDTreeSearchParamKNN(NORMAL_NEIGHBOURS))
    return cloud


def outward_directions(xyz: np.ndarray, spacing: float) -> np.ndarray:
    """One choice of sides for all subsets, so that none wins by the luck of its own."""
    coarse = with_normals(np.asarray(with_normals(xyz).voxel_down_sample(spacing / 2).points))
    coarse.orient_normals_consistent_tangent_plane(NORMAL_NEIGHBOURS)
    search = o3d.core.nns.NearestNeighborSearch(o3d.core.Tensor(np.asarray(coarse.points)))
    search.knn_index()
    return np.asarray(coarse.normals)[search.knn_search(o3d.core.Tensor(xyz), 1)[0].numpy()[:, 0]]


def voxel_means(xyz: np.ndarray, outward: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """Open3D's own thinning, which moves points; and their outward directions."""
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(xyz))
    cloud.normals = o3d.utility.Vector3dVector(outward)
    means = cloud.voxel_down_sample(size)
    print(f"  ({len(means.points) / len(xyz):.1%} as voxel means)", file=sys.stderr)
    return np.asarray(means.points), np.asarray(means.normals)


def errors(mesh: o3d.geometry.TriangleMesh, targets: np.ndarray) -> dict[str, float]:
    scene = o3d.t.geometry.RaycastingScene()
    scene.add_triangles(o3d.t.geometry.TriangleMesh.from_legacy(mesh))
    distances = scene.compute_distance(targets.astype(np.float32)).numpy().astype(float)
    return {"rmse": np.sqrt(np.mean(distances**2)), "p95": np.percentile(distances, 95)}


def main() -> None:
    o3d.utility.set_verbosity_level(o3d.utility.VerbosityLevel.Error)
    given, results = dict(np.load(sys.argv[1])), {}
    xyz, targets, spacing = given["xyz"], given["targets"], float(given["spacing"])
    outward = given["outward"] if "outward" in given else outward_directions(xyz, spacing)
    balls = o3d.utility.DoubleVector([0.75 * spacing, 1.5 * spacing, 3 * spacing])
    # The octree's finest cells are at most half a spacing wide.
    depth = min(int(np.ceil(np.log2(2 * np.ptp(xyz, axis=0).max() / spacing))), 10)
    kept = {
        n.removeprefix("kept."): (xyz[given[n]], outward[given[n]])
        for n in given
        if n.startswith("kept.")
    }
    kept["voxel means"] = voxel_means(xyz, outward, spacing)
    for name, (points, sides) in kept.items():
        cloud, mesher = with_normals(points), o3d.geometry.TriangleMesh
        normals = np.asarray(cloud.normals)  # a view of the cloud's own
        normals[(normals * sides).sum(axis=1) < 0] *= -1
        screened, _ = mesher.create_from_point_cloud_poisson(cloud, depth, n_threads=1)
        pivoted = mesher.create_from_point_cloud_ball_pivoting(cloud, balls)
        results[name] = {
            "pivoting": errors(pivoted, targets),
            "screened": errors(screened, targets),
        }
    print(json.dumps(results))


if __name__ == "__main__":
    main()
