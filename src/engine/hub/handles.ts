// Inspects the handles of Node's event loop, where there is no addon to ask libuv.

const IDLE_HANDLES = /^(MessagePort|PipeWrap|TTYWrap)$/;

/** Whether anything but one MessagePort keeps this thread's event loop alive. */
export function hasWorkBesidesPort(): boolean {
  // Node lists handles that keep nothing alive too: those of idle ports, and of stdout and stderr.
  const kinds = process.getActiveResourcesInfo();
  const handles = (
    Reflect.get(process, '_getActiveHandles') as () => { _handle?: { reading?: boolean } }[]
  )();
  return (
    kinds.some((kind) => !IDLE_HANDLES.test(kind)) ||
    kinds.filter((kind) => kind === 'MessagePort').length > 1 ||
    handles.some((handle) => handle._handle?.reading)
  );
}
