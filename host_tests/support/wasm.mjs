// Runs Python on the 32-bit WebAssembly MicroPython: node wasm.mjs INTERPRETER CODE FOLDER...
import { readdirSync, readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";

const [interpreter, code, ...folders] = process.argv.slice(2);
const { loadMicroPython } = await import(pathToFileURL(interpreter));
const mp = await loadMicroPython({ heapsize: 512 * 1024 * 1024 });

function copy(from, to) {
  mp.FS.mkdir(to);
  for (const entry of readdirSync(from, { withFileTypes: true })) {
    const [source, target] = [`${from}/${entry.name}`, `${to}/${entry.name}`];
    if (entry.isDirectory()) copy(source, target);
    else if (entry.name.endsWith(".py")) mp.FS.writeFile(target, readFileSync(source));
  }
}

mp.FS.mkdir("/project");
for (const folder of folders) copy(folder, `/project/${folder.split("/").pop()}`);
mp.runPython(`import sys; sys.path += ["/project", "/project/board"]`);
mp.runPython(code);
