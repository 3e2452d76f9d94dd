// The entry of the command line's reader threads. The bundler puts it beside the code that starts them.
import { loadWithCodeCache } from '../lib/toolchain/code-cache.js';
import { packageFile } from '../lib/toolchain/package-files.js';

loadWithCodeCache(packageFile('dist/bundle/cli/reader.cjs'), 'reader');
