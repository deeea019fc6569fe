//! What the tests share: awkward data, a naive oracle, and a writer of `.npy` files.

pub mod data;
pub mod oracle;

/// A `.npy` file. `shape` is a Python tuple, such as `(2, 3)`.
pub fn npy(dtype: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let text = format!("{{'descr': '{dtype}', 'fortran_order': {order}, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\x00", &(text.len() as u16).to_le_bytes()[..], text.as_bytes(), data].concat()
}

/// A `.npy` file of f32 vectors.
pub fn npy_f32(values: &[f32], length: usize) -> Vec<u8> {
    let data: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
    npy("<f4", false, &format!("({}, {length})", values.len() / length), &data)
}
