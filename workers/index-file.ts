/** What reads and writes the bytes of an index. It is loaded through `indexCode`. */
export { attributesOf, encodeAttributes, isSameContent, typeOfRecord, writeStat } from './index/attributes.js';
export { IndexCollector } from './index/collector.js';
export * as format from './index/format.js';
export { IndexReader, openIndex } from './index/reader.js';
export { IndexRefresher } from './index/refresh.js';
export { accessIndex } from './index/lister.js';
export * as totals from './index/totals.js';
export type { StoredTotal } from './index/totals.js';
export type { IndexDirectory, Slot } from './index/directory.js';
