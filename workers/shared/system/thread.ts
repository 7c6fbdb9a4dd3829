/** The thread that called the library, whichever that is. Pool threads go by their thread ids, which are above 0. */
export const CALLING_THREAD = 0;

/** This thread, as handles name it. It spares the calling thread from loading node:worker_threads. */
export const thread = { id: CALLING_THREAD };
