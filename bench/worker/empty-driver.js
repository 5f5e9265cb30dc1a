/** No store at all, which shows what the benchmark's own code costs a process. */
export async function open() {
  return {}
}
