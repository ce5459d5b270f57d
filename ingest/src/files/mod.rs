//! Readers of the files that people bring.

pub(crate) fn read_csv(
    _: bytes::Bytes,
    _: chrono_tz::Tz,
    _: &mut dyn esm_schemas::Sink,
) -> anyhow::Result<()> {
    anyhow::bail!("CSV cannot be read yet")
}
