/** What reads and writes the bytes of an index. It is loaded through `indexCode`. */
export { attributesOf, encodeAttributes, isSameContent, typeOfRecord, writeStat } from '../sources/index/attributes.js';
export { IndexCollector } from '../sources/index/index-collector.js';
export * as format from '../sources/index/format.js';
export { IndexReader, openIndex } from '../sources/index/reader.js';
export { IndexRefresher } from '../sources/index/refresh.js';
export { accessIndex } from '../sources/index/index-lister.js';
export * as totals from '../sources/index/totals.js';
export type { StoredTotal } from '../sources/index/totals.js';
export type { IndexDirectory, StoredEntry } from '../sources/index/directory.js';
