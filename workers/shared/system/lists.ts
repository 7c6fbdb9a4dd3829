const OF_OBJECTS = [{}].slice(1);

/** V8 takes `[]` for a list of integers, and throws away the compiled code that pushes the first object into one. */
export function emptyList<Item>(): Item[] {
  return OF_OBJECTS.slice() as Item[];
}
